"""The clients for each kind of store: a disk, S3, Google Cloud Storage, Azure and the web."""
