// Tells a first install from a CA that has lost its state. The engine shows both to `check` as a new resource.
import * as pulumi from "@pulumi/pulumi";
import { MINUTE } from "../formats/duration";
import { NEW_ROOT } from "../plan/ca";
import { knownValue, propertyOf } from "./inputs";
import { Stack } from "./stack";
import type { State } from "./state";

const WARNING =
  "a new root is made. It will not accept certificates from any earlier one. That is right for a CA that you have " +
  "just added. Otherwise an alias is missing, or its state is lost or being replaced: stop.";

/** `written` are the resources that write the CA's Secret and bundles. */
export async function warnOfEarlierCa(
  state: State,
  written: readonly pulumi.Resource[],
  component: pulumi.Resource,
): Promise<void> {
  if (!(await state.reason)?.startsWith(NEW_ROOT)) return;
  const signs = await Promise.all([isLaterPreview(), ...written.map(isOlderThanThisRun)]);
  if (signs.includes(true)) await pulumi.log.warn(WARNING, component);
}

/** A preview knows the provider's id only if the stack has had a component before. */
async function isLaterPreview(): Promise<boolean> {
  if (!pulumi.runtime.isDryRun()) return false;
  // The engine gives a new provider the marker for an unknown value as its id, and the SDK passes that on as text.
  const id = await knownValue(Stack.current().provider.id);
  return id !== undefined && id !== pulumi.runtime.unknownValue;
}

async function isOlderThanThisRun(resource: pulumi.Resource): Promise<boolean> {
  const metadata = await knownValue(
    propertyOf<pulumi.Output<{ creationTimestamp?: string } | undefined>>(resource, "metadata"),
  );
  // The API server's clock may be a little behind.
  return Date.parse(metadata?.creationTimestamp ?? "") < Date.parse(Stack.current().now) - MINUTE;
}
