// The least that a relay can do.
import { createServer, request } from 'node:http';

const { port, upstream } = JSON.parse(process.argv[2]);

// With the default buffer, every chunk would pause the stream.
createServer({ highWaterMark: 2 ** 20 }, ({ url, headers }, response) => {
  request({ host: '127.0.0.1', port: upstream, path: url, headers }, (answer) => {
    answer.pipe(response.writeHead(answer.statusCode, answer.headers));
  }).end();
}).listen(port, '127.0.0.1', () => console.error('the bare pipe is serving'));
