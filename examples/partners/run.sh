#!/usr/bin/env bash
# Runs the exchange in cdk.json on this machine, with throwaway keys and no AWS account: `npm run example`.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
program=$here/../../dist/cli/main.mjs
work=$(mktemp -d)
trap 'kill ${pipeline:-} 2>/dev/null; rm -rf "$work"' EXIT
cd "$work"
cp "$here/cdk.json" .

step() { printf '\n== %s\n' "$1"; }
bucket-cipher() {
  echo "\$ bucket-cipher $*" >&2
  node "$program" "$@"
}

step "Make keys for us, our partners and a forger"
bucket-cipher keygen --pgp --name Acme -o private.asc >public.asc
for party in bank insurer forger; do
  bucket-cipher keygen --pgp --name $party -o $party.private.asc >$party.asc
done

step "Start the pipeline, with our private key in place of its secret"
mkfifo started
node "$program" local --config cdk.json -i private.asc --port 0 >started 2>pipeline.log &
pipeline=$!
exec 3<started
exports=$(grep -m 1 '^export AWS_ENDPOINT_URL' <&3) || { cat pipeline.log >&2; exit 1; }
eval "$exports"
bucket-cipher routes --local

step "Pay through the bank, which opens the file and checks that we signed it"
echo "pay 100 to account 42" >pay.csv
bucket-cipher put pay.csv --route to-bank --wait --local
bucket-cipher get to-bank/pay.csv --raw -o pay.csv.pgp --local
bucket-cipher decrypt pay.csv.pgp -i bank.private.asc --signer public.asc

step "The bank sends a statement, which lands encrypted under our KMS key"
echo "balance 900" | bucket-cipher encrypt -R public.asc --sign bank.private.asc -o statement.csv.PGP
bucket-cipher put statement.csv.PGP --route from-bank --wait --local
bucket-cipher get from-bank/statement.csv --local

step "A forged statement is refused, and the true one stays"
echo "balance 0" | bucket-cipher encrypt -R public.asc --sign forger.private.asc -o statement.csv.PGP
if bucket-cipher put statement.csv.PGP --route from-bank --wait --local; then exit 1; fi
bucket-cipher get from-bank/statement.csv --local
bucket-cipher dismiss from-bank/statement.csv.PGP --local

step "Send a claim to the insurer, and keep a copy in the archive"
echo "claim 7" >claim.txt
bucket-cipher put claim.txt --route to-insurer --wait --local
bucket-cipher put claim.txt --route archive --wait --local
bucket-cipher get to-insurer/claim.txt -i insurer.private.asc --local

step "Answer the auditor"
bucket-cipher trace to-bank/pay.csv --local
bucket-cipher trace from-bank/statement.csv --local
