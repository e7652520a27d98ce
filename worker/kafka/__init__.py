"""The Kafka clients that the stream and replay share."""
