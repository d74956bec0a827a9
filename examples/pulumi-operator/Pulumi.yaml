name: billing
description: Certificates that the Pulumi Kubernetes Operator renews
runtime: nodejs
main: index.ts
