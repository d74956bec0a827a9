name: shop
description: Certificates that a GitHub workflow renews
runtime: nodejs
main: index.ts
