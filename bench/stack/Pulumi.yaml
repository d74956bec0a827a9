name: bench
runtime:
  name: nodejs
  options:
    typescript: false
main: index.cjs
