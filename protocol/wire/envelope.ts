import { z } from "zod";
import { cellMessages } from "./messages/cell.ts";
import { answerMessages, commandMessages, queryMessages } from "./messages/client.ts";
import { negotiationMessages } from "./messages/negotiation.ts";
import { pluginMessages } from "./messages/plugins.ts";
import { sessionHeaderSchema, sessionMessages } from "./messages/session.ts";
import { strategyMessages } from "./messages/strategies.ts";

export const PROTOCOL_VERSION = 1;

const messageSchema = z.discriminatedUnion("type", [
  ...negotiationMessages,
  ...sessionMessages,
  ...cellMessages,
  ...pluginMessages,
  ...strategyMessages,
  ...queryMessages,
  ...commandMessages,
  ...answerMessages,
]);

/** Never sent. It stands in for a message of a session that could not be decoded, and keeps its number. */
interface Unreadable {
  readonly type: "Unreadable";
  /** This release has no message of that type, as opposed to one whose fields it cannot read. */
  readonly isUnknownType: boolean;
  readonly problem: string;
}

export type Message = z.infer<typeof messageSchema> | Unreadable;
export type MessageType = Message["type"];
export type MessageOf<Type extends MessageType> = Extract<Message, { type: Type }>;

export const envelopeSchema = z.object({
  from: z.string().min(1),
  to: z.string().min(1),
  /** A uuid shared by every message of one negotiation, or by a question and its answer. */
  id: z.string().max(64).optional(),
  session: sessionHeaderSchema.optional(),
  message: messageSchema,
});
export type Envelope = Readonly<Omit<z.infer<typeof envelopeSchema>, "message"> & { message: Message }>;

/** Each audience has subjects of its own, so that NATS permissions decide who may send what. */
export type Audience = "agent" | "query" | "command" | "answer";

const AUDIENCES = new Map<MessageType, Audience>([
  ...queryMessages.map(({ shape }) => [shape.type.value, "query"] as const),
  ...commandMessages.map(({ shape }) => [shape.type.value, "command"] as const),
  ...answerMessages.map(({ shape }) => [shape.type.value, "answer"] as const),
]);

export function audienceOf(type: MessageType): Audience {
  return AUDIENCES.get(type) ?? "agent";
}

export const MESSAGE_TYPES: readonly MessageType[] = messageSchema.options.map(({ shape }) => shape.type.value);
