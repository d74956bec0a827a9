import { defineConfig } from "vitest/config";

// Tests that import "certloom/..." get the built package, loaded by Node as a user's program would load it.
const server = { deps: { external: [/\/build\/.*\.c?js$/] } };
const suite = (name: string, options: object) => ({ test: { name, server, ...options } });

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      suite("unit", {
        include: ["test/**/*.test.ts"],
        exclude: ["test/{cluster,interop,install,kubelet}/**"],
        testTimeout: 60_000,
        hookTimeout: 60_000,
      }),
      ...["cluster", "interop", "install"].map((name) =>
        suite(name, { include: [`test/${name}/**/*.test.ts`], testTimeout: 600_000, hookTimeout: 600_000 }),
      ),
      suite("kubelet", {
        include: ["test/kubelet/**/*.test.ts"],
        maxConcurrency: 16,
        testTimeout: 900_000,
        hookTimeout: 600_000,
      }),
    ],
  },
});
