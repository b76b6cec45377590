#!/bin/sh
# On the first start, format the storage and store the services' login in it.
set -eu
password=$(cat "/run/secrets/kafka-password")
if [ ! -e /var/lib/kafka/data/meta.properties ]; then
    /opt/kafka/bin/kafka-storage.sh format \
        --cluster-id "$(head -c 16 /dev/urandom | base64 | tr +/ xy | tr -d =)" \
        --config /etc/pulsefleet/server.properties \
        --add-scram "SCRAM-SHA-512=[name=pulsefleet,password=$password]"
fi
exec /opt/kafka/bin/kafka-server-start.sh /etc/pulsefleet/server.properties
