language: typescript
app: node app.mjs
