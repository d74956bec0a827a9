# Goes in .github/workflows/.
name: deploy
on:
  push:
    branches: [main]
  # The rotation CronJob dispatches this when a certificate is due.
  workflow_dispatch:
  # Renews even if the CronJob or its token has stopped working. With nothing due, it changes nothing.
  # In a public repository, a schedule makes GitHub disable the workflow after 60 idle days, for pushes too, until a
  # certificate is due and the CronJob enables it again.
  schedule:
    - cron: "17 4 * * 1"
permissions:
  contents: read
concurrency: deploy
jobs:
  up:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - run: npm ci
      - name: Reach the cluster
        run: install -D -m 600 <(printenv CONTENTS) ~/.kube/config
        shell: bash
        env:
          CONTENTS: ${{ secrets.KUBECONFIG }}
      - uses: pulumi/actions@v6
        with:
          command: up
          stack-name: production
        env:
          PULUMI_ACCESS_TOKEN: ${{ secrets.PULUMI_ACCESS_TOKEN }}
