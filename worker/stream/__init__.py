"""The Kafka worker: it consumes Items, searches them in job processes, publishes and commits.

`service` wires the parts together: `group` reads the topics and commits offsets, `handling` takes
each message to its outcomes, `jobs` runs the pipeline's steps in child processes, and `parts`
shares a large scene among workers. `health`, `outages` and `brokers` watch what it depends on.
"""
