#!/bin/sh
# Runs once, when the image sets InfluxDB up. Anyone who can open a dashboard can send any query
# through Grafana, so Grafana gets a login that can only read. `pulsefleet init` sets the retention.
set -eu
summary=$(influx bucket create --org "$DOCKER_INFLUXDB_INIT_ORG" --hide-headers \
    --name "${DOCKER_INFLUXDB_INIT_BUCKET}_summary")
influx v1 auth create \
    --org "$DOCKER_INFLUXDB_INIT_ORG" \
    --username grafana \
    --password "$(cat /run/secrets/influx-grafana-password)" \
    --read-bucket "$DOCKER_INFLUXDB_INIT_BUCKET_ID" \
    --read-bucket "$(echo "$summary" | awk '{print $1}')"
