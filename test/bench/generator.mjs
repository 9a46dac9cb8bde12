// The load generator's process. It sends ready-made requests over raw sockets, so that it leaves the CPU to the server.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';

const LONGEST_TEXT = 2 ** 20;
const buffer = Buffer.alloc(2 ** 20);

/** Keeps a short body as text, and of a long one its SHA-256. */
function keeper(length) {
  const parts = [];
  const hash = length > LONGEST_TEXT && createHash('sha256');
  return {
    add: (bytes) => (hash ? hash.update(bytes) : parts.push(Buffer.from(bytes))),
    result: () => (hash ? hash.digest('hex') : Buffer.concat(parts).toString()),
  };
}

/** A keep-alive connection with one request under way at a time. */
async function open(port, expected) {
  let call;
  function read(size) {
    let bytes = buffer.subarray(0, size);
    if (call.status === undefined) {
      if (call.start) bytes = Buffer.concat([call.start, bytes]);
      const end = bytes.indexOf('\r\n\r\n');
      if (end < 0) return Object.assign(call, { start: Buffer.from(bytes) });
      const head = bytes.toString('latin1', 0, end);
      call.status = Number(head.slice(9, 12));
      call.left = Number(/\ncontent-length: *(\d+)/i.exec(head)?.[1]);
      if (Number.isNaN(call.left)) return call.reject(new Error(`an answer has no Content-Length: ${head}`));
      if (call.keep || call.status !== expected) call.body = keeper(call.left);
      bytes = bytes.subarray(end + 4);
    }
    call.body?.add(bytes);
    call.left -= bytes.length;
    if (call.left === 0) call.resolve({ status: call.status, body: call.body?.result() });
  }
  const socket = connect({
    host: '127.0.0.1',
    port,
    noDelay: true,
    timeout: 60_000,
    onread: { buffer, callback: read },
  });
  await once(socket, 'connect');
  const fail = (error) => call?.reject(new Error(`a connection ended or stood still: ${error}`));
  socket.on('error', fail).on('close', fail).on('timeout', fail);
  const send = (request, keep) =>
    new Promise((resolve, reject) => {
      call = { keep, resolve, reject };
      socket.write(request, 'latin1');
    });
  return { send, close: () => socket.destroy() };
}

async function run({ port, requests, connections, status, sampleEvery }) {
  const lines = await Promise.all(Array.from({ length: connections }, () => open(port, status)));
  const waits = new Float64Array(requests.length);
  const sample = [];
  let next = 0;
  const started = performance.now();
  const work = async ({ send }) => {
    while (next < requests.length) {
      const [index, sent] = [next++, performance.now()];
      const answer = await send(requests[index], sampleEvery > 0 && index % sampleEvery === 0);
      waits[index] = performance.now() - sent;
      if (answer.status !== status) throw new Error(`an answer was ${answer.status}: ${answer.body ?? ''}`);
      if (answer.body !== undefined) sample.push([index, answer.body]);
    }
  };
  try {
    await Promise.all(lines.map(work));
    return {
      seconds: (performance.now() - started) / 1000,
      p99: waits.sort()[Math.floor(waits.length * 0.99)],
      sample,
    };
  } finally {
    for (const { close } of lines) close();
  }
}

process.on('message', async (job) => process.send(await run(job).catch(({ message }) => ({ error: message }))));
process.on('disconnect', () => process.exit());
