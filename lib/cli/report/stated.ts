// Secrets whose certificates cannot be read, and what their annotations say.
import { show } from "../../errors";
import { type Fields, fieldsOf, textOf } from "../../formats/json";
import { ANNOTATION } from "../../kube/objects";
import { type Finding, type Item, leftOut, note, warning } from "./item";
import { dateOf, type Manifest } from "./manifests";

const SUGGESTS_TLS = /crt|cert|tls|pem|^ca\b|\.(cer|der|key|p12|pfx|jks)$|(key|trust)store|kubeconfig/i;

export function judgeRenewalAnnotation({ [ANNOTATION.renewAt]: stated }: Fields): Finding[] {
  if (stated === undefined || dateOf(stated)) return [];
  return [warning("UNCHECKED", `Its ${ANNOTATION.renewAt} is ${show(stated)}, which is not RFC 3339 and is ignored.`)];
}

/** `how` says why the certificate itself cannot be read. */
export function statedItems({ place, object, annotations }: Manifest, how: string | undefined): Item[] {
  const notAfter = dateOf(annotations[ANNOTATION.notAfter]);
  if (notAfter) {
    const stated = { notAfter, issuer: textOf(annotations[ANNOTATION.issuer]) };
    const source = how
      ? leftOut(
          "certificate",
          note("FROM_ANNOTATIONS", `It is ${how}, so only the dates in its annotations are checked.`),
        )
      : note("FROM_ANNOTATIONS", "These dates come from its annotations.");
    const renewAt = dateOf(annotations[ANNOTATION.renewAt]);
    return [{ place, stated, renewAt, findings: [source, ...judgeRenewalAnnotation(annotations)] }];
  }
  const values = [object.data, object.stringData, fieldsOf(object.spec).encryptedData];
  if (!how || !values.some((data) => Object.keys(fieldsOf(data)).some((name) => SUGGESTS_TLS.test(name)))) return [];
  const reason = warning("UNCHECKED", `It is ${how} and has no readable ${ANNOTATION.notAfter} annotation.`);
  return [{ place, findings: [leftOut("certificate", reason)] }];
}
