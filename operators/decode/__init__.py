"""Turns logs and Kafka records into events and dead letters."""
