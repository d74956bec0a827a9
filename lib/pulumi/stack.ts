// What all components of one stack share.
import * as pulumi from "@pulumi/pulumi";
import { formatTime } from "../formats/duration";
import { Claims } from "../kube/parts/part";

const SHARED = Symbol.for("certloom.pulumi.stack");

/** The default provider would take in the stack's whole config, and `disable-default-providers` would block it. */
class StateProvider extends pulumi.ProviderResource {
  constructor() {
    super("pulumi-nodejs", "certloom", {});
  }
}

export class Stack {
  /** One moment for the whole program, so that a CA and its leaves agree on what is due. */
  readonly now = formatTime(Date.now());
  private stateProvider?: StateProvider;
  private readonly claims = new Map<unknown, Claims>();

  static current(): Stack {
    const root = (pulumi.runtime.getStackResource() ?? globalThis) as { [SHARED]?: Stack };
    root[SHARED] ??= new Stack();
    return root[SHARED];
  }

  /** One for the stack, as each is a process. */
  get provider(): pulumi.ProviderResource {
    this.stateProvider ??= new StateProvider();
    return this.stateProvider;
  }

  /** Each Kubernetes provider may be another cluster, and so has its own names. */
  claimsUnder(provider: unknown): Claims {
    const claims = this.claims.get(provider) ?? new Claims();
    this.claims.set(provider, claims);
    return claims;
  }
}
