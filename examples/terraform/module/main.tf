# Deploys the folder that `bucket-cipher template -o FOLDER` has written.

terraform {
  required_providers {
    aws = { source = "hashicorp/aws", version = ">= 5.0" }
  }
}

variable "folder" {
  type = string
}

variable "asset_bucket" {
  description = "A bucket of yours, in the stack's region."
  type        = string
}

variable "stack_name" {
  description = "The same as stackName in cdk.json."
  type        = string
  default     = "BucketCipher"
}

variable "parameters" {
  description = "A value for each setting that is written as a parameter."
  type        = map(string)
  default     = {}
}

# An asset is named by its hash. One that has left the folder is deleted only after the stack has been updated.
resource "aws_s3_object" "asset" {
  for_each = fileset("${var.folder}/assets", "*")
  bucket   = var.asset_bucket
  key      = each.value
  source   = "${var.folder}/assets/${each.value}"

  lifecycle {
    create_before_destroy = true
  }
}

# By its URL, a template may be larger than 51,200 bytes.
resource "aws_s3_object" "template" {
  bucket = var.asset_bucket
  key    = "${filesha256("${var.folder}/template.json")}.json"
  source = "${var.folder}/template.json"

  lifecycle {
    create_before_destroy = true
  }
}

data "aws_s3_bucket" "assets" {
  bucket = var.asset_bucket
}

resource "aws_cloudformation_stack" "cipher" {
  name         = var.stack_name
  template_url = "https://${data.aws_s3_bucket.assets.bucket_regional_domain_name}/${aws_s3_object.template.key}"
  parameters   = merge(var.parameters, { AssetBucket = var.asset_bucket })
  capabilities = ["CAPABILITY_IAM"]
  depends_on   = [aws_s3_object.asset]
}

output "inbox_bucket" {
  value = aws_cloudformation_stack.cipher.outputs["CipherInboxBucket"]
}

output "output_bucket" {
  value = aws_cloudformation_stack.cipher.outputs["CipherOutputBucket"]
}
