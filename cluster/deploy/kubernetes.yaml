# For the Dask Kubernetes operator. It expects the image from the Containerfile, a secret stressgrid-tls with
# ca.pem, cert.pem and key.pem, and a secret stressgrid-s3 with the AWS_* variables.
# Clients connect to tls://stressgrid-scheduler:8786.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: stressgrid
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: stressgrid:latest
          args: [dask, scheduler, --protocol, tls, --tls-ca-file, /tls/ca.pem, --tls-cert, /tls/cert.pem, --tls-key, /tls/key.pem]
          ports: [{name: tcp-comm, containerPort: 8786}, {name: http-dashboard, containerPort: 8787}]
          readinessProbe: {httpGet: {port: http-dashboard, path: /health}, initialDelaySeconds: 5}
          volumeMounts: &mounts [{name: tls, mountPath: /tls, readOnly: true}]
      volumes: &volumes [{name: tls, secret: {secretName: stressgrid-tls}}]
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: stressgrid, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: stressgrid:latest
          args: [dask, worker, "tls://stressgrid-scheduler:8786", --name, $(DASK_WORKER_NAME), --nthreads, "1",
                 --memory-limit, 2GB, --tls-ca-file, /tls/ca.pem, --tls-cert, /tls/cert.pem, --tls-key, /tls/key.pem]
          envFrom: [{secretRef: {name: stressgrid-s3}}]
          resources: {requests: {cpu: "1", memory: 2Gi}, limits: {memory: 2Gi}}
          volumeMounts: *mounts
      volumes: *volumes
