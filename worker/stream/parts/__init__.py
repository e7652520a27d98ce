"""Shares the parts of a large scene among workers, through the parts topic and a work folder.

The planning worker sends one message for each part. The workers never talk to each other: each
lists the scene's folder under `_work/` in the output, and reads the scene's state from it.

| state     | the folder holds     | a part's worker          | the first part's worker then       |
|-----------|----------------------|--------------------------|------------------------------------|
| searching | some `N.npz`         | stores its part          | waits, with no job slot            |
| complete  | every `N.npz`        | assembles and publishes  | waits                              |
| published | `TOKEN.published`    | does nothing             | removes the folder                 |
| failed    | `N.TOKEN.failed`     | marks its part as failed | writes the scene's one dead letter |
| changed   | `N.TOKEN.failed`     | marks its part as failed | plans again and searches alone     |
| stalled   | nothing new for long | stores its part          | searches the missing parts itself  |
| removed   | nothing              | finds the stored result  | publishes the stored result        |

TOKEN names one sending of the Item, so that an earlier failure does not fail a later sending. The
last part to see a failure removes the folder. `handling.part_handler` follows this table.
The parts of a comparison use the same topic, with the simpler rules of `handling.changes`.
"""
