# The command that submits the job and follows it. Whenever it is started again, it resumes from the journal.
apiVersion: apps/v1
kind: Deployment
metadata: {name: run}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: run}
  template:
    metadata:
      labels: {app: run}
    spec:
      terminationGracePeriodSeconds: 90
      initContainers:
        - name: job-server
          image: apache/beam_flink1.20_job_server:2.78.0
          args: [--flink-master=flink-rest:8081, --artifacts-dir=/shared/artifacts]
          restartPolicy: Always # a sidecar: it starts before the command, and ends after it
          volumeMounts: [{name: shared, mountPath: /shared}]
      containers:
        - name: run
          image: chromastream-worker:0.1.0
          command: [chromastream, run]
          args:
            - --input=kafka://broker:9092/edges
            - --output=kafka://broker:9092/colors
            - --state-dir=/shared/state
            - --shared-dir=/shared
            - --shared-dir=/etc/pool
            - --pool=grpc+tls://pool-front:8815
            - --pool-token-file=/etc/pool/token
            - --pool-ca=/etc/pool/tls.crt
            - --metrics-host=0.0.0.0
            - --metrics-port=9464
            - --runner=FlinkRunner
            - --flink_master=flink-rest:8081
            - --job_endpoint=localhost:8099
            - --parallelism=2
          resources:
            requests: {cpu: 250m, memory: 512Mi}
          volumeMounts: [{name: shared, mountPath: /shared}]
      volumes:
        - name: shared
          persistentVolumeClaim: {claimName: shared}
---
apiVersion: v1
kind: Service
metadata: {name: run}
spec:
  selector: {app: run}
  ports: [{name: metrics, port: 9464}]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: shared}
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
