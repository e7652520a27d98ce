apiVersion: v2
name: rooftrace
description: Workers that turn STAC Items on Kafka into building footprints
type: application
version: 1.2.0
appVersion: "1.2.0"
kubeVersion: ">=1.27.0-0"
