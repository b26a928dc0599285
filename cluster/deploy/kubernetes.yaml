# For the Dask Kubernetes operator. It expects the image from the Containerfile, a secret stressgrid-tls with
# ca.pem, cert.pem and key.pem, and a secret stressgrid-s3 with the AWS_* variables.
# Clients connect to tls://stressgrid-scheduler:8786.
# The status pages are plain HTTP, so they stay on loopback. The operator needs them to scale down, and so cannot.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: stressgrid
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: stressgrid:0.2.0
          imagePullPolicy: IfNotPresent
          args: [dask, scheduler, --protocol, tls, --dashboard-address, "127.0.0.1:8787",
                 --tls-ca-file, /tls/ca.pem, --tls-cert, /tls/cert.pem, --tls-key, /tls/key.pem]
          ports: [{name: tcp-comm, containerPort: 8786}]
          # An httpGet probe comes from outside the pod, and would not reach loopback.
          readinessProbe:
            exec:
              command: [python, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8787); c.request('GET', '/health'); assert c.getresponse().status == 200"]
            initialDelaySeconds: 5
            timeoutSeconds: 5
          volumeMounts: &mounts [{name: tls, mountPath: /tls, readOnly: true}]
      # The secret's files belong to root and to this group, through which the image's user reads the key.
      securityContext: &security {fsGroup: 1000}
      volumes: &volumes [{name: tls, secret: {secretName: stressgrid-tls, defaultMode: 288}}]  # 0440
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: stressgrid, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: stressgrid:0.2.0
          imagePullPolicy: IfNotPresent
          args: [dask, worker, "tls://stressgrid-scheduler:8786", --name, $(DASK_WORKER_NAME), --nthreads, "1",
                 --memory-limit, 2GB, --dashboard-address, "127.0.0.1:0",
                 --tls-ca-file, /tls/ca.pem, --tls-cert, /tls/cert.pem, --tls-key, /tls/key.pem]
          envFrom: [{secretRef: {name: stressgrid-s3}}]
          resources: {requests: {cpu: "1", memory: 2Gi}, limits: {memory: 2Gi}}
          volumeMounts: *mounts
      securityContext: *security
      volumes: *volumes
