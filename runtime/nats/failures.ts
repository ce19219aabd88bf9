import { JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";
import { errors } from "@nats-io/transport-node";
import type { Link } from "./link.ts";

// What the NATS client's errors mean. It wraps some of them in others.

export function isForbidden(error: unknown): boolean {
  return error instanceof Error && (error instanceof errors.PermissionViolationError || isForbidden(error.cause));
}

export function foundNoListener(error: unknown): boolean {
  return error instanceof Error && (error instanceof errors.NoRespondersError || foundNoListener(error.cause));
}

export function hasApiCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof JetStreamApiError && codes.includes(error.code);
}

export function isMissingStream(error: unknown): boolean {
  return hasApiCode(error, JetStreamApiCodes.StreamNotFound);
}

export function forbiddenText({ endpoint: { access } }: Link): string {
  return `permission denied: ${access ? `a ${access}'s` : "these"} credentials do not allow this`;
}
