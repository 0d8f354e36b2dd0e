/**
 * The system call numbers for each processor. `denied` lists, in this order:
 *
 * - add_key, request_key and keyctl, because namespaces do not hide the worker's keyring.
 * - bpf, perf_event_open, userfaultfd and io_uring_setup, which expose much of the kernel and which scripts
 *   do not need.
 */
const PROCESSORS: Record<string, { audit: number; socket: number; denied: number[] }> = {
  x64: { audit: 0xc000003e, socket: 41, denied: [248, 249, 250, 321, 298, 323, 425] },
  arm64: { audit: 0xc00000b7, socket: 198, denied: [217, 218, 219, 280, 241, 282, 425] },
};
/** This socket family is denied, because it reaches a virtual machine's host from any network namespace. */
const AF_VSOCK = 40;
/**
 * The calls of the x32 ABI have numbers from here on. They are denied, since they would bypass the list
 * above.
 */
const X32_CALLS = 0x40000000;

const [LOAD, IF_EQUAL, IF_AT_LEAST, RETURN] = [0x20, 0x15, 0x35, 0x06];
const OFFSETS = { call: 0, processor: 4, firstArgument: 16 };
const [ALLOW, EPERM] = [0x7fff0000, 0x00050001];

/** `ifTrue` and `ifFalse` are the numbers of instructions to skip. */
type Instruction = [code: number, value: number, ifTrue?: number, ifFalse?: number];

/**
 * Returns a seccomp filter as classic BPF, or undefined on a processor whose call numbers are not listed
 * here.
 */
export function seccompFilter(): Buffer | undefined {
  const processor = PROCESSORS[process.arch];
  if (!processor) return undefined;
  const deny: Instruction = [RETURN, EPERM];
  const program: Instruction[] = [
    [LOAD, OFFSETS.processor],
    [IF_EQUAL, processor.audit, 1, 0],
    deny,
    [LOAD, OFFSETS.call],
    [IF_AT_LEAST, X32_CALLS, 0, 1],
    deny,
    ...processor.denied.flatMap((call): Instruction[] => [[IF_EQUAL, call, 0, 1], deny]),
    [IF_EQUAL, processor.socket, 0, 3],
    [LOAD, OFFSETS.firstArgument],
    [IF_EQUAL, AF_VSOCK, 0, 1],
    deny,
    [RETURN, ALLOW],
  ];
  const bytes = Buffer.alloc(program.length * 8);
  for (const [index, [code, value, ifTrue = 0, ifFalse = 0]] of program.entries()) {
    bytes.set([code, 0, ifTrue, ifFalse], index * 8);
    bytes.writeUInt32LE(value, index * 8 + 4);
  }
  return bytes;
}
