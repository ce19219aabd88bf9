// Writes a disk image whose boot sector counts on the serial port, in hexadecimal, 100 lines a second:
//
//   node examples/counter-guest.mjs IMAGE [FILLED_MIB [DIRTY_MIB_PER_SECOND]]
//
// The guest fills that much memory and keeps rewriting it at that rate. It checks each page before it rewrites it,
// and prints ! and powers off if one has changed. It also powers off when its power button is pressed.

import { realpathSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const ORIGIN = 0x7c00;
const MEBIBYTE = 2 ** 20;
const PAGE_BYTES = 4096;
const FIRST_PAGE = 2 * MEBIBYTE;
const TICKS_PER_SECOND = 100;
const TIMER_HZ = 1_193_182;

const littleEndian = (value, bytes) => Array.from({ length: bytes }, (_, index) => (value >>> (8 * index)) & 0xff);
const word = (value) => littleEndian(value, 2);
const dword = (value) => littleEndian(value, 4);
const short = (label) => ({ label, bytes: 1, isRelative: true });
const near = (label) => ({ label, bytes: 2, isRelative: true });
const address = (label) => ({ label, bytes: 2, isRelative: false });

/** A line is a label, or a list of bytes and references to labels. */
function assemble(lines) {
  const labels = new Map();
  const references = [];
  const code = [];
  for (const item of lines.flat(2)) {
    if (typeof item === "string") labels.set(item, code.length);
    else if (typeof item === "number") code.push(item);
    else references.push({ ...item, end: code.push(...littleEndian(0, item.bytes)) });
  }
  for (const { label, bytes, isRelative, end } of references) {
    code.splice(end - bytes, bytes, ...littleEndian(labels.get(label) + (isRelative ? -end : ORIGIN), bytes));
  }
  return code;
}

function program(endOfPages, pagesPerTick) {
  const nextPage = [
    [0x66, 0x81, 0xc7, ...dword(PAGE_BYTES)], // add edi, PAGE_BYTES
    [0x66, 0x81, 0xff, ...dword(endOfPages)], // cmp edi, endOfPages
  ];
  const firstPage = [0x66, 0xbf, dword(FIRST_PAGE)]; // mov edi, FIRST_PAGE
  return [
    [0xfa, 0x31, 0xc0, 0x8e, 0xd8], // cli; xor ax, ax; mov ds, ax
    [0x8e, 0xd0, 0xbc, word(ORIGIN)], // mov ss, ax; mov sp, ORIGIN
    [0xe4, 0x92, 0x0c, 0x02, 0xe6, 0x92], // enable address line 20
    // A visit to protected mode leaves ds with a reach of 4 GiB.
    [0x0f, 0x01, 0x16, address("descriptors")], // lgdt
    [0x0f, 0x20, 0xc0, 0x0c, 0x01, 0x0f, 0x22, 0xc0], // set bit 0 of cr0
    [0xbb, word(8), 0x8e, 0xdb], // mov bx, 8; mov ds, bx
    [0x24, 0xfe, 0x0f, 0x22, 0xc0], // clear bit 0 of cr0
    [0x31, 0xdb, 0x8e, 0xdb], // xor bx, bx; mov ds, bx
    [0x66, 0xc7, 0x06, word(0x20), address("onTimer"), word(0)], // set the timer's vector
    [0xb0, 0xfe, 0xe6, 0x21], // mask every other interrupt
    [0xb0, 0x34, 0xe6, 0x43, 0xb8, word(Math.round(TIMER_HZ / TICKS_PER_SECOND))], // periodic timer; mov ax, period
    [0xe6, 0x40, 0x88, 0xe0, 0xe6, 0x40], // send it al, then ah
    [0xba, word(0x602), 0xb8, word(0x100), 0xef], // enable the ACPI power button
    firstPage,
    "fill",
    [0x67, 0x66, 0xc7, 0x07, dword(1)], // mov dword [edi], 1
    nextPage,
    [0x72, short("fill")], // jb
    firstPage,
    [0x66, 0xbd, dword(1)], // mov ebp, 1: what the next page should hold
    [0x66, 0x31, 0xf6, 0xfb], // xor esi, esi: the counter; sti
    "tick",
    [0xf4, 0xb9, word(pagesPerTick), 0xe3, short("print")], // hlt; mov cx, pagesPerTick; jcxz
    "dirty",
    [0x67, 0x66, 0x39, 0x2f, 0x75, short("damaged")], // cmp [edi], ebp; jne
    [0x67, 0x66, 0xff, 0x07], // inc dword [edi]
    nextPage,
    [0x72, short("samePass")], // jb
    firstPage,
    [0x66, 0x45], // inc ebp
    "samePass",
    [0xe2, short("dirty")], // loop
    "print",
    [0xb9, word(8)], // mov cx, 8
    "digit",
    [0x66, 0xc1, 0xc6, 0x04, 0x89, 0xf0, 0x24, 0x0f], // rol esi, 4; mov ax, si; and al, 15
    [0x04, 0x30, 0x3c, 0x39, 0x76, 0x02, 0x04, 0x27], // turn al into 0-9 or a-f
    [0xe8, near("put"), 0xe2, short("digit")], // call; loop
    [0xb0, 0x0a, 0xe8, near("put"), 0x66, 0x46], // put a newline; inc esi
    [0xba, word(0x600), 0xed, 0xf6, 0xc4, 0x01, 0x74, short("tick")], // go on unless the button was pressed
    "powerOff",
    [0xba, word(0x604), 0xb8, word(0x2000), 0xef, 0xeb, short("powerOff")],
    "damaged",
    [0xb0, 0x21, 0xe8, near("put"), 0xeb, short("powerOff")], // put !
    "put",
    [0x88, 0xc3, 0xba, word(0x3fd)], // mov bl, al; mov dx, the serial status
    "busy",
    [0xec, 0xa8, 0x20, 0x74, short("busy")], // wait for room
    [0xba, word(0x3f8), 0x88, 0xd8, 0xee, 0xc3], // send bl; ret
    "onTimer",
    [0x50, 0xb0, 0x20, 0xe6, 0x20, 0x58, 0xcf], // acknowledge it; iret
    "descriptors",
    [word(15), address("descriptors"), word(0), word(0)], // the table's size and place, in its unused first entry
    [0xff, 0xff, 0, 0, 0, 0x92, 0xcf, 0], // all 4 GiB, as data
  ];
}

/** The guest needs 4 MiB of memory more than it fills. */
export function counterGuest({ filledMiB = 1, dirtyMiBPerSecond = 0 } = {}) {
  const pagesPerTick = Math.round((dirtyMiBPerSecond * MEBIBYTE) / PAGE_BYTES / TICKS_PER_SECOND);
  const image = Buffer.alloc(MEBIBYTE);
  image.set(assemble(program(FIRST_PAGE + filledMiB * MEBIBYTE, pagesPerTick)));
  image.set([0x55, 0xaa], 510);
  return image;
}

if (process.argv[1] && realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  const [path, ...sizes] = process.argv.slice(2);
  if (!path || !sizes.every((size) => /^\d{1,4}$/.test(size))) {
    console.error("usage: node counter-guest.mjs IMAGE [FILLED_MIB [DIRTY_MIB_PER_SECOND]]");
    process.exit(2);
  }
  const [filledMiB, dirtyMiBPerSecond] = sizes.map(Number);
  writeFileSync(path, counterGuest({ filledMiB, dirtyMiBPerSecond }));
}
