name: policy
description: A webhook's TLS, moving from @pulumi/tls to certloom
runtime: nodejs
main: before.ts
