# One rank for each GPU. To resize it, change the workers' replicas and mpiexec's -n together.
apiVersion: kubeflow.org/v2beta1
kind: MPIJob
metadata: {name: pool}
spec:
  mpiImplementation: MPICH
  slotsPerWorker: 1
  launcherCreationPolicy: WaitForWorkersReady
  runPolicy:
    backoffLimit: 1000000 # a rank that dies ends mpiexec; the run waits for the next one, and refills it
  mpiReplicaSpecs:
    Launcher:
      replicas: 1
      restartPolicy: OnFailure
      template:
        spec:
          containers:
            - name: launcher
              image: chromastream-pool:0.1.0
              # mpiexec calls each worker by name, and they call back by this pod's. DNS lags behind a pod's start.
              command:
                - sh
                - -ec
                - |
                  for host in $(hostname --fqdn) $(cut -d : -f 1 "${HYDRA_HOST_FILE:-/etc/mpi/hostfile}"); do
                    until getent --service=dns hosts "$host"; do echo "waiting for $host" && sleep 1; done
                  done
                  exec mpiexec -n 2 /usr/local/bin/python -m gpu_worker serve "$@"
                - launcher
              args:
                - --listen=grpc+tls://0.0.0.0:8815
                - --token-file=/etc/pool/token
                - --tls-cert=/etc/pool/tls.crt
                - --tls-key=/etc/pool/tls.key
                - --device=cuda
                - --metrics-host=0.0.0.0
                - --metrics-port=9465
    Worker:
      replicas: 2
      restartPolicy: OnFailure
      template:
        spec:
          containers:
            - name: worker
              image: chromastream-pool:0.1.0
              command: [sh, -c, ssh-keygen -A && exec /usr/sbin/sshd -De]
              readinessProbe:
                tcpSocket: {port: 22}
              resources:
                requests: {cpu: "2", memory: 16Gi}
                limits: {nvidia.com/gpu: 1}
              volumeMounts: [{name: pool, mountPath: /etc/pool, readOnly: true}]
          volumes:
            - name: pool
              secret: {secretName: pool}
---
# Rank 0 listens, and it runs on the first worker. The operator keeps the name `pool` for a service of its own.
apiVersion: v1
kind: Service
metadata: {name: pool-front}
spec:
  selector:
    training.kubeflow.org/job-name: pool
    training.kubeflow.org/job-role: worker
    training.kubeflow.org/replica-index: "0"
  ports:
    - {name: flight, port: 8815}
    - {name: metrics, port: 9465}
