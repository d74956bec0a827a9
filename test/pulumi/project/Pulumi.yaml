name: commands
runtime:
  name: nodejs
  options:
    typescript: false
main: index.cjs
