"""The Kafka host: one service per process, on the partitions that its group gives it."""
