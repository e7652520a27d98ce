"""The Kafka worker: consume, run each job in its own process, publish, and commit."""
