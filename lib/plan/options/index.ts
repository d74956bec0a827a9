export type { Duration } from "../../x509/duration";
export type { KeyType } from "../../x509/keys";
export type { Subject } from "../../x509/subject";
export type * from "./authority";
export type * from "./ca";
export type * from "./certificate";
export type * from "./common";
export type * from "./mesh";
export type * from "./webhook";
