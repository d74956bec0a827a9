name: certloom-example
description: An admission webhook whose TLS comes from certloom
runtime: nodejs
main: examples/pulumi/index.ts
