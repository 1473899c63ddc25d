"""A changelog on Kafka, and the connection to a cluster, which the pipeline uses too."""
