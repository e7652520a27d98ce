"""A worker's share of the consumer group. `member.GroupMember` is its face.

A worker has three Kafka consumers, because one would stop fetching during every rebalance:

| class            | in the group | what its consumer does                                  |
|------------------|--------------|---------------------------------------------------------|
| `Membership`     | yes          | gets assignments and commits offsets; fetches nothing   |
| `MessageFetcher` | no           | fetches messages from the partitions that were assigned |
| `Cluster`        | no           | asks for the topics' ids, partitions and end offsets    |

An `OffsetTracker` for each assigned partition joins them: it knows where to fetch next, which
messages are open, and so what may be committed.
"""
