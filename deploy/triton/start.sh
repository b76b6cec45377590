#!/bin/sh
# gRPC is served over TLS, and every call but the health checks needs the key.
set -eu
calls=metadata,inference,shared-memory,model-config,model-repository,statistics,trace,logging
key=$(cat "/run/secrets/triton-key")
exec tritonserver \
    --model-repository="/models" \
    --allow-metrics=false \
    --grpc-use-ssl=true \
    --grpc-server-cert="/run/secrets/triton.pem" \
    --grpc-server-key="/run/secrets/triton.pem" \
    --grpc-restricted-protocol="$calls:key=$key" \
    --http-restricted-api="$calls:key=$key" \
    "$@"
