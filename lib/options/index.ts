export type { Duration } from "../formats/duration";
export type { KeyType } from "../x509/keys";
export type { Subject } from "../x509/subject";
export type * from "../plan/options/authority";
export type * from "../plan/options/ca";
export type * from "../plan/options/certificate";
export type * from "../plan/options/common";
export type * from "../plan/options/mesh";
export type * from "../plan/options/webhook";
