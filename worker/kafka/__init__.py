"""The Kafka clients that the stream and replay share: connection, logins, headers, publisher.

Only `internals` and `topic_metadata` use the private parts of aiokafka, so an upgrade of that
library needs a look at those two files alone.
"""
