asyncapi: 3.0.0
info:
  title: Rooftrace
  version: 1.2.0
  description: >-
    Workers take STAC Items, find the buildings in their panchromatic imagery, and publish one
    result Item for each. Delivery is at least once. The addresses are the default topic names.
  license:
    name: Apache-2.0
defaultContentType: application/json

channels:
  items:
    address: stac.items
    description: Live imagery (ROOFTRACE_INPUT_TOPIC).
    messages:
      source:
        $ref: "#/components/messages/source"
  parts:
    address: rooftrace.parts
    description: >-
      The parts of large live scenes, from one worker to the others (ROOFTRACE_PARTS_TOPIC). It is
      optional, and no other program should write to it.
    messages:
      part:
        $ref: "#/components/messages/part"
  replay:
    address: rooftrace.replay
    description: Archived imagery, taken only when no live work waits (ROOFTRACE_REPLAY_TOPIC).
    messages:
      replayed:
        $ref: "#/components/messages/replayed"
  footprints:
    address: rooftrace.footprints
    description: Results, sent after their assets are stored (ROOFTRACE_OUTPUT_TOPIC).
    messages:
      result:
        $ref: "#/components/messages/result"
  changes:
    address: rooftrace.changes
    description: What changed, if ROOFTRACE_COMPARE_WITH is set (ROOFTRACE_CHANGES_TOPIC).
    messages:
      changes:
        $ref: "#/components/messages/changes"
  deadLetters:
    address: rooftrace.dead-letters
    description: One message for each item that failed (ROOFTRACE_DEAD_LETTER_TOPIC).
    messages:
      deadLetter:
        $ref: "#/components/messages/deadLetter"

operations:
  takeLiveItems:
    action: receive
    channel:
      $ref: "#/channels/items"
  shareParts:
    action: send
    channel:
      $ref: "#/channels/parts"
  takeParts:
    action: receive
    channel:
      $ref: "#/channels/parts"
  takeReplayedItems:
    action: receive
    channel:
      $ref: "#/channels/replay"
  replayArchive:
    action: send
    summary: What `rooftrace replay` does.
    channel:
      $ref: "#/channels/replay"
  publishResult:
    action: send
    channel:
      $ref: "#/channels/footprints"
  publishChanges:
    action: send
    channel:
      $ref: "#/channels/changes"
  publishDeadLetter:
    action: send
    channel:
      $ref: "#/channels/deadLetters"

components:
  messages:
    source:
      summary: A STAC Item, a collection of them, or a wrapper or pointer that leads to them.
      payload:
        description: >-
          docs/inputs.md lists the forms. A pointer may name an Item or a delivery
          from a vendor. The key is not used.
    part:
      summary: One part of a scene. A worker works out the rest from the Item.
      headers:
        type: object
        required:
          - rooftrace-version
          - rooftrace-group
          - rooftrace-result-id
          - rooftrace-part
          - rooftrace-origin
          - rooftrace-sent-at
        additionalProperties: false
        properties:
          rooftrace-version:
            const: "1"
          rooftrace-group:
            description: >-
              The consumer group that it is for. Other groups pass it by. With `changes:` in front,
              the part is one of the result's comparison.
            type: string
          rooftrace-result-id:
            description: The result that was planned. A worker that arrives at another stores nothing.
            type: string
          rooftrace-part:
            description: "`3/16` is the third of the scene's 16 parts."
            type: string
            pattern: ^[0-9]+/[0-9]+$
          rooftrace-origin:
            description: The topic, partition and offset of the message that brought the Item.
            type: string
          rooftrace-sent-at:
            description: That message's timestamp, in milliseconds since 1970.
            type: string
            pattern: ^[0-9]+$
          rooftrace-key:
            description: That message's key in hexadecimal, if it has one of up to 500 bytes.
            type: string
          rooftrace-digests:
            description: >-
              `stamp:sha256` for each of the scene's large files on a disk, with commas between. A
              worker hashes a file again only if its path, size and times give another stamp.
            type: string
      payload:
        description: The Item.
    replayed:
      summary: One Item with absolute hrefs, or the bytes of a record that could not be read.
      headers:
        type: object
        required: [rooftrace-version, rooftrace-replayed-from]
        properties:
          rooftrace-version:
            $ref: "dead-letter.json#/properties/rooftrace-version"
          rooftrace-replayed-from:
            $ref: "dead-letter.json#/properties/rooftrace-replayed-from"
          rooftrace-force:
            description: Detect again, even if the result is stored.
            const: "true"
          rooftrace-item:
            description: Take only this item of several. `3/5` is the third of five.
            type: string
      payload:
        description: As on the input topic.
      bindings:
        kafka:
          key:
            description: The item's id, or where a bad record was found.
            type: string
    result:
      summary: A STAC 1.1 Item whose assets hold the footprints.
      contentType: application/geo+json
      headers:
        type: object
        required: [rooftrace-version, rooftrace-origin]
        properties:
          rooftrace-version:
            $ref: "dead-letter.json#/properties/rooftrace-version"
          rooftrace-origin:
            $ref: "dead-letter.json#/properties/rooftrace-origin"
      payload:
        $ref: item.json
      bindings:
        kafka:
          key:
            description: The result's id. A duplicate has the same one.
            type: string
    changes:
      summary: A STAC 1.1 Item whose assets say what became of each building. Its id is the key.
      contentType: application/geo+json
      headers:
        $ref: "#/components/messages/result/headers"
      payload:
        $ref: changes-item.json
    deadLetter:
      summary: The original bytes, with the reason and the origin in headers.
      contentType: application/octet-stream
      headers:
        $ref: dead-letter.json
      payload:
        description: Empty when `rooftrace-stored-at` says where the bytes are.
