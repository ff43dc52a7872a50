# First, in a clone of bucket-cipher or a project that has it installed, run: npx bucket-cipher template -o build

resource "aws_s3_bucket" "assets" {
  bucket_prefix = "bucket-cipher-assets-"
}

# Put the key in with the AWS CLI, so that it stays out of Terraform's state:
#   npx bucket-cipher keygen -o xor.key
#   aws secretsmanager put-secret-value --secret-id "$(terraform output -raw key_secret)" --secret-string file://xor.key
resource "aws_secretsmanager_secret" "key" {
  name_prefix = "bucket-cipher-key-"
  description = "The outputs cannot be read without it. Back it up before you destroy it."
}

module "cipher" {
  source       = "./module"
  stack_name   = "BucketCipherTerraformExample"
  folder       = "${path.module}/build"
  asset_bucket = aws_s3_bucket.assets.bucket
  parameters   = { KeySecret = aws_secretsmanager_secret.key.arn }
}

output "key_secret" {
  value = aws_secretsmanager_secret.key.arn
}

output "inbox_bucket" {
  value = module.cipher.inbox_bucket
}
