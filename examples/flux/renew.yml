# Copy to .github/workflows/. It synthesises every day, and opens a pull request when something changed.
name: Renew certificates

on:
  schedule:
    - cron: "17 4 * * *"
  # For rotation.trigger.github, which also enables this workflow again if GitHub has disabled it as idle.
  workflow_dispatch:

permissions:
  contents: write
  pull-requests: write

concurrency: renew-certificates

jobs:
  renew:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: npm ci
      - name: Synthesise
        env:
          CERTLOOM_PASSPHRASE: ${{ secrets.CERTLOOM_PASSPHRASE }}
        run: rm -rf manifests && npx tsx main.ts
      # An open pull request is replaced, so that it never conflicts with the state on the default branch.
      - name: Open a pull request
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          git add --all manifests certloom.state.json
          if git diff --cached --quiet; then exit 0; fi
          git switch --create renew-certificates
          git -c user.name=certloom -c user.email=certloom@users.noreply.github.com commit --message "Renew certificates"
          git push --force origin renew-certificates
          if [ -z "$(gh pr list --head renew-certificates --json number --jq '.[].number')" ]; then
            gh pr create --head renew-certificates --title "Renew certificates" --body "Merge before they expire."
          fi
