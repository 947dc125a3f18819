package testenv

import (
	"os"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/smithy-go/middleware"

	"keyturn/internal/awsconfig"
)

const (
	region = "us-east-1"
	// AccessKey is both halves of the key with which tests and their children sign.
	AccessKey = "testing"
)

// motoMain is moto's server, made to serve one call at a time. Its threads share
// their state with no lock, so a listing that meets a write would answer 500.
// No test may therefore poll a queue with a wait.
//
// It is also rid of two costs that grow with a DynamoDB table.
// To be able to roll back, moto copies every item for each write of a transaction.
// Puts and deletes alter no item in place, so copying the maps that hold them will do.
// And it sorts the whole table for each query, so it is shown only the items that
// are in the partition, of the table or of the index.
//
// Half of any other call goes on listing moto's own folders and methods, so those
// lists are remembered. It logs only what goes wrong.
const motoMain = `
import copy
import functools
import gc
import logging
import threading
from moto.core import responses
from moto.core.responses import BaseResponse
from moto.dynamodb.models.table import Table
from moto.server import DomainDispatcherApplication as Router, main

Router.get_backend_for_host = functools.cache(Router.get_backend_for_host)
responses.method_names_from_class = functools.cache(responses.method_names_from_class)
gc.set_threshold(50_000)
logging.getLogger("werkzeug").setLevel(logging.WARNING)

def dispatch(response, *args, **kwargs):
    with turn:
        return racing_dispatch(response, *args, **kwargs)

turn, racing_dispatch, BaseResponse._dispatch = threading.RLock(), BaseResponse._dispatch, dispatch

def snapshot(table, _):
    other = copy.copy(table)
    other.items = copy.copy(table.items)
    other.items.update({key: copy.copy(items) for key, items in table.items.items()})
    return other

def query(table, hash_key, range_comparison, range_objs, limit, start, forward, projection, index_name=None, *args, **kwargs):
    view = copy.copy(table)
    if index_name:
        view.items, name = {}, table.get_index(index_name).schema[0]["AttributeName"]
        for items in table.items.values():
            for item in items.values():
                if name in item.attrs and item.attrs[name] == hash_key:
                    view.items.setdefault(item.hash_key, {})[item.range_key] = item
    else:
        view.items = {hash_key: table.items.get(hash_key, {})}
    return whole_query(view, hash_key, range_comparison, range_objs, limit, start, forward, projection, index_name, *args, **kwargs)

whole_query, Table.query, Table.__deepcopy__ = Table.query, query, snapshot
main()
`

// AWS is a running moto server. The tests of a process share it, so each
// gives its tables, queues and secrets names of their own.
type AWS struct {
	Config   aws.Config
	Endpoint string

	server *Process
}

// Moto returns the test process's stand-in for AWS, starting it on first use.
func Moto(t testing.TB) *AWS {
	t.Helper()
	path, addr := Tool(t, "py/bin/python"), FreeAddr(t)
	a := Once(t, "moto", func() (*AWS, error) { return startMoto(path, addr) })
	a.server.ShowLogOnFailure(t)
	return a
}

func startMoto(path, addr string) (*AWS, error) {
	endpoint := "http://" + addr
	server, err := StartShared(Spec{
		Path:  path,
		Args:  []string{"-c", motoMain, "--host", "127.0.0.1", "--port", Port(addr)},
		Env:   []string{"MOTO_PORT=" + Port(addr), "MOTO_DISABLE_GLOBAL_CORS=true"},
		Ready: Listening(addr),
	})
	if err != nil {
		return nil, err
	}
	config := aws.Config{
		Region:       region,
		BaseEndpoint: aws.String(endpoint),
		Credentials:  credentials.NewStaticCredentialsProvider(AccessKey, AccessKey, ""),
		APIOptions:   []func(*middleware.Stack) error{awsconfig.KeepReplies},
	}
	return &AWS{Config: config, Endpoint: endpoint, server: server}, nil
}

// Env returns the variables that point a child process's AWS SDK at moto.
func (a *AWS) Env() []string {
	return append(offlineEnv(), "AWS_ENDPOINT_URL="+a.Endpoint)
}

// offlineEnv keeps SDKs away from real credentials, metadata services and telemetry.
func offlineEnv() []string {
	return []string{
		"AWS_ACCESS_KEY_ID=" + AccessKey,
		"AWS_SECRET_ACCESS_KEY=" + AccessKey,
		"AWS_REGION=" + region,
		"AWS_DEFAULT_REGION=" + region,
		"AWS_CONFIG_FILE=" + os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
		"AWS_EC2_METADATA_DISABLED=true",
		"SAM_CLI_TELEMETRY=0",
	}
}
