import type { Stats } from 'node:fs';
import type { ServerResponse } from 'node:http';
import type { Request } from 'express';
import { RangeNotSatisfiableError } from 'nephele';
import { chunksOf, withFile } from '../files/read.js';
import { fileTag } from '../files/tags.js';
import type { Exchange } from './method.js';
import { mediaTypeOf } from './properties.js';
import { requestedEntry } from './visit.js';

/** Resolves when the connection has taken the chunk, so a slow reader holds back the disk. */
export function send(response: ServerResponse, chunk: Uint8Array | string): Promise<void> {
  return new Promise((resolve, reject) => {
    const closed = () => reject(new Error('the client has gone'));
    if (response.destroyed) return closed();
    response.once('close', closed).write(chunk, (error) => {
      response.off('close', closed);
      if (error) reject(error);
      else resolve();
    });
  });
}

/** GET and HEAD. Nephele's takes the length and the bytes from two looks at a file that may be replaced in between. */
export async function get({ visit, request, response, rules }: Exchange): Promise<void> {
  const { path, stats: found } = await requestedEntry(visit);
  await rules.checkConditionalHeaders(request, response);
  // opencloudmesh-go checks its access with a GET of the share's root.
  if (found.isDirectory()) return void response.setHeader('content-type', 'text/plain').end();

  await withFile(path, async (file, stats) => {
    const range = rangeOf(request, stats);
    if (range === 'unsatisfiable') {
      response.setHeader('content-range', `bytes */${stats.size}`);
      throw new RangeNotSatisfiableError('the range is past the end of the file');
    }
    const { start, end } = range ?? { start: 0, end: stats.size - 1 };
    response.writeHead(range ? 206 : 200, {
      'content-type': mediaTypeOf(path),
      'content-length': end - start + 1,
      'accept-ranges': 'bytes',
      etag: `"${fileTag(stats)}"`,
      'last-modified': stats.mtime.toUTCString(),
      ...(range && { 'content-range': `bytes ${start}-${end}/${stats.size}` }),
    });
    if (request.method === 'GET') {
      for await (const chunk of chunksOf(file, start, end - start + 1)) await send(response, chunk);
    }
    response.end();
  });
}

/** One range. For several, or a malformed one, RFC 9110 lets us send the whole file. */
function rangeOf(request: Request, stats: Stats) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(request.get('range') ?? '') ?? [];
  const ifRange = request.get('if-range');
  if (request.method !== 'GET' || (!first && !last) || (first && last && Number(last) < Number(first)))
    return undefined;
  if (ifRange && ifRange !== `"${fileTag(stats)}"` && ifRange !== stats.mtime.toUTCString()) return undefined;
  const start = first ? Number(first) : Math.max(0, stats.size - Number(last));
  const end = Math.min(first && last ? Number(last) : Infinity, stats.size - 1);
  return start <= end ? { start, end } : 'unsatisfiable';
}
