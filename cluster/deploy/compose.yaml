# Put ca.pem, cert.pem and key.pem in ./tls, then:
#   export KEY_OWNER=$(stat -c %u tls/key.pem)
#   docker compose up -d --scale worker=4
#   docker compose run --rm client run s3://BUCKET/day --out s3://BUCKET/run --config /source/configs/cluster-tls.toml
# No port is published, because a Dask scheduler runs any code that it is sent.
# The status pages are plain HTTP, so they stay on loopback.
x-common: &common
  image: stressgrid:0.2.0
  build: {context: ../.., dockerfile: cluster/deploy/Containerfile}
  # The key keeps its owner inside the container, and with mode 0600 no one else can read it.
  user: "${KEY_OWNER:?set KEY_OWNER to the user id that owns tls/key.pem}"
  volumes: ["./tls:/tls:ro"]
  environment: [AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN, AWS_DEFAULT_REGION, AWS_ENDPOINT_URL]

services:
  scheduler:
    <<: *common
    command: >
      dask scheduler --protocol tls --port 8786 --dashboard-address 127.0.0.1:8787
      --tls-ca-file /tls/ca.pem --tls-cert /tls/cert.pem --tls-key /tls/key.pem
  worker:
    <<: *common
    depends_on: [scheduler]
    command: >
      dask worker tls://scheduler:8786 --nthreads 1 --memory-limit 2GB --dashboard-address 127.0.0.1:0
      --tls-ca-file /tls/ca.pem --tls-cert /tls/cert.pem --tls-key /tls/key.pem
  client:
    <<: *common
    profiles: [client]
    entrypoint: [stressgrid]
