# A trial on one machine: Kafka, Flink, Beam's job server, a pool of two ranks, and a run from `edges` to `colors`.
# Inside their own network the parts trust one another. Only loopback ports are published.
services:
  broker:
    image: apache/kafka:4.4.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://broker:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["topics:/var/lib/kafka/data"]
    healthcheck: # healthy once the input topic is there
      test: >-
        /opt/kafka/bin/kafka-topics.sh --bootstrap-server broker:19092
        --create --if-not-exists --topic edges --partitions 4
      interval: 20s
      timeout: 20s
      retries: 6

  jobmanager:
    image: flink:1.20-java17
    command: jobmanager
    ports: ["127.0.0.1:8081:8081"]
    environment: &flink
      FLINK_PROPERTIES: |
        jobmanager.rpc.address: jobmanager
        taskmanager.numberOfTaskSlots: 4

  taskmanager:
    image: flink:1.20-java17
    command: taskmanager
    environment: *flink
    volumes: ["shared:/shared"]
    depends_on: [jobmanager]

  beam-worker:
    image: chromastream-worker:0.1.0
    build: {context: ../.., dockerfile: infra/docker/worker.Dockerfile}
    command: [--worker_pool]
    network_mode: service:taskmanager # each finds the other on localhost
    volumes: ["shared:/shared"]

  job-server:
    image: apache/beam_flink1.20_job_server:2.78.0
    command: [--flink-master=jobmanager:8081, --job-host=job-server, --artifacts-dir=/shared/artifacts]
    volumes: ["shared:/shared"]
    depends_on: [jobmanager]

  pool:
    image: chromastream-pool:0.1.0
    build: {context: ../.., dockerfile: infra/docker/pool.Dockerfile}
    command: >-
      mpiexec -n 2 python -m gpu_worker serve --listen=grpc://0.0.0.0:8815 --insecure
      --metrics-host=0.0.0.0 --metrics-port=9465
    ports: ["127.0.0.1:9465:9465"]
    shm_size: 1gb
    restart: on-failure
    # With NVIDIA's container toolkit, add:  gpus: all

  run:
    image: chromastream-worker:0.1.0
    pull_policy: never # it is built for beam-worker
    entrypoint: [chromastream]
    command:
      - run
      - --input=kafka://broker:19092/edges
      - --output=kafka://broker:19092/colors
      - --state-dir=/shared/state
      - --shared-dir=/shared
      - --pool=grpc://pool:8815
      - --metrics-host=0.0.0.0
      - --metrics-port=9464
      - --runner=FlinkRunner
      - --flink_master=jobmanager:8081
      - --job_endpoint=job-server:8099
      - --parallelism=2
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["shared:/shared"]
    restart: on-failure # it then resumes from the journal
    stop_grace_period: 90s
    depends_on:
      broker: {condition: service_healthy}
      beam-worker: {condition: service_started}
      job-server: {condition: service_started}
      pool: {condition: service_started}

volumes:
  shared:
  topics:
