#!/usr/bin/env node
import { run } from "./program";

// A reader that stops early, such as `head`, is no failure of ours.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

run(process.argv.slice(2), process).then(
  (status) => {
    process.exitCode = status;
  },
  (error: unknown) => {
    // Node's own exit status, 1, would read as "a certificate is due".
    console.error(error);
    process.exitCode = 2;
  },
);
