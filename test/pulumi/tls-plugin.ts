// The stand-in for @pulumi/tls as a plugin of the real engine.
import * as pulumi from "@pulumi/pulumi";
import { reveal, tlsResources } from "./tls-stand-in";

const provider: pulumi.provider.Provider = {
  version: "5.0.0",
  check: async (_urn, _olds, inputs) => ({ inputs }),
  async create(urn, inputs) {
    const kind = urn.split("::")[2].split(":").at(-1)!;
    return { id: kind, outs: tlsResources[kind](reveal(inputs)) };
  },
  delete: async () => {},
};

void pulumi.provider.main(provider, process.argv.slice(2));
