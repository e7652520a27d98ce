"""Real Apache Kafka, SeaweedFS and workers on loopback, for the tests and the benchmarks.

It is no part of the wheel.
"""
