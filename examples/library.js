// The client library: submit an array, read its output as it comes, and learn how it ended.
//   node examples/library.js      (with `haggle dev` running)
import { connect } from "haggle";

const client = await connect();
try {
  const job = await client.submit({
    count: 3,
    resources: { cpu: 0.5 },
    command: 'echo "task $HAGGLE_TASK_INDEX ran on $HAGGLE_NODE"',
  });
  for await (const event of job.logs({ follow: true })) {
    if (event.kind === "data") process[event.stream].write(event.data);
  }
  const { state, counts } = await job.wait();
  console.log(`job ${job.id} ${state}: ${counts.succeeded} of 3 tasks`);
} finally {
  await client.close();
}
