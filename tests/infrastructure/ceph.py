"""The smallest Ceph that has an S3 gateway: one monitor and one disk in memory, on the host `store`."""

import os
import uuid

import s3fs
from hosts import call, is_listening, on

PORT = 7480
SETTINGS = """
[global]
fsid = {fsid}
mon host = v2:127.0.0.1:3300
public addr = 127.0.0.1
auth cluster required = none
auth service required = none
auth client required = none
# Without this the gateway never listens.
ms mon client mode = crc
run dir = {folder}
crash dir = {folder}
log file = /dev/null
mon cluster log file = /dev/null
mon data = {folder}/monitor
mon data avail crit = 0
osd data = {folder}/disk
osd objectstore = memstore
osd pool default size = 1
osd pool default pg num = 1
osd pool default pgp num = 1
osd crush chooseleaf type = 0
paxos propose interval = 0.05
rgw data = {folder}
rgw frontends = beast port={port} tcp_nodelay=1
rgw thread pool size = 16
"""


class Ceph:
    URL = f"http://store:{PORT}"

    def __init__(self, processes):
        folder = processes.folder
        fsid = uuid.uuid4()
        self._processes = processes
        self._settings = folder / "ceph.conf"
        self._settings.write_text(SETTINGS.format(fsid=fsid, folder=folder, port=PORT))
        (folder / "disk").mkdir()
        call("monmaptool", "--create", "--fsid", fsid, "--addv", "a", "[v2:127.0.0.1:3300]", folder / "map")
        self._call("ceph-mon", "--mkfs", "--id", "a", "--monmap", folder / "map")
        self._start("ceph-mon", "--id", "a")
        # Debian's own Python has Ceph's modules.
        self._call("/usr/bin/python3", "/usr/bin/ceph", "osd", "create")
        self._call("ceph-osd", "--mkfs", "--id", "0")
        self._start("ceph-osd", "--id", "0")
        self.start_gateway()
        keys = ["--access-key", os.environ["AWS_ACCESS_KEY_ID"], "--secret", os.environ["AWS_SECRET_ACCESS_KEY"]]
        self._call("radosgw-admin", "user", "create", "--uid", "tests", "--display-name", "tests", *keys)
        self.files = s3fs.S3FileSystem(endpoint_url=self.URL, use_listings_cache=False)

    def _call(self, *command):
        call(*on("store", *command, "--conf", self._settings))

    def _start(self, *command):
        return self._processes.start("store", *command, "-f", "--conf", self._settings)

    def start_gateway(self):
        self.gateway = self._start("radosgw")
        self.gateway.wait_until(lambda: is_listening("store", PORT))
