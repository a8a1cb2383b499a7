#!/usr/bin/env escript
%% decode FILE: prints each of the zero-ended messages in FILE that megaco cannot decode.
%% control udp|tcp pretty|compact VERSION: a controller on 127.0.0.1:2944. Each line of input is a
%% list of actions, with | for a line end, which megaco sends in its own encoding. Each reply and
%% each request of the gateway's is printed as a line.
-module(mgc).
-mode(compile).
-export([main/1, handle_connect/2, handle_disconnect/3, handle_syntax_error/3,
         handle_message_error/3, handle_trans_request/3, handle_unexpected_trans/3]).

-include_lib("megaco/include/megaco.hrl").
-include_lib("megaco/include/megaco_message_v3.hrl").

main(["decode", File]) ->
    {ok, All} = file:read_file(File),
    Messages = binary:split(All, <<0>>, [global, trim]),
    [io:format("~s~n~P~n", [Message, Error, 12])
     || Message <- Messages,
        {error, Error} <- [megaco_compact_text_encoder:decode_message([], dynamic, Message)]],
    io:format("~b messages~n", [length(Messages)]);
main(["control", Transport, Form, Version]) ->
    register(controller, self()),
    persistent_term:put(version, list_to_integer(Version)),
    Mid = {domainName, #'DomainName'{name = "mgc.example.com", portNumber = 2944}},
    ok = megaco:start(),
    ok = megaco:start_user(Mid, [{user_mod, ?MODULE}, {user_args, []}, {auto_ack, true}]),
    Handle = (megaco:user_info(Mid, receive_handle))#megaco_receive_handle{
        encoding_mod = list_to_atom("megaco_" ++ Form ++ "_text_encoder"),
        encoding_config = [],
        send_mod = list_to_atom("megaco_" ++ Transport)},
    listen(Transport, [{port, 2944}, {receive_handle, Handle}]),
    io:format("listening~n"),
    receive {registered, Connection} -> serve(Connection) end.

listen("udp", Options) ->
    {ok, Supervisor} = megaco_udp:start_transport(),
    {ok, _, _} = megaco_udp:open(Supervisor, Options);
listen("tcp", Options) ->
    {ok, Supervisor} = megaco_tcp:start_transport(),
    ok = megaco_tcp:listen(Supervisor, Options).

serve(Connection) ->
    case io:get_line("") of
        eof -> ok;
        Line ->
            Version = persistent_term:get(version),
            ok = megaco:update_conn_info(Connection, protocol_version, Version),
            Text = ["!/", $0 + Version, " <a> T=1{", string:replace(Line, "|", "\n", all), "}"],
            {ok, #'MegacoMessage'{mess = #'Message'{messageBody = {_, [{_, Request}]}}}} =
                megaco_compact_text_encoder:decode_message([], dynamic, iolist_to_binary(Text)),
            {Version, {ok, Replies}} = megaco:call(Connection, element(3, Request), []),
            Reply = case Version of
                3 -> #'TransactionReply'{transactionId = 1, transactionResult = {actionReplies, Replies}};
                _ -> {'TransactionReply', 1, asn1_NOVALUE, {actionReplies, Replies}}
            end,
            print(Version, {transactionReply, Reply}),
            serve(Connection)
    end.

print(Version, Transaction) ->
    {ok, Text} = megaco_compact_text_encoder:encode_transaction([], Version, Transaction),
    io:format("~s~n", [[case C of $\n -> $|; _ -> C end || <<C>> <= iolist_to_binary(Text), C /= $\r]]).

handle_trans_request(Connection, Version, [Action]) ->
    #'ActionRequest'{contextId = Context, commandRequests = [#'CommandRequest'{command = Command}]} = Action,
    Reply = case Command of
        {serviceChangeReq, #'ServiceChangeRequest'{terminationID = Ids}} ->
            Agreed = persistent_term:get(version),
            ok = megaco:update_conn_info(Connection, strict_version, false),
            controller ! {registered, Connection},
            Parameters = #'ServiceChangeResParm'{serviceChangeVersion = Agreed},
            {serviceChangeReply, #'ServiceChangeReply'{
                terminationID = Ids, serviceChangeResult = {serviceChangeResParms, Parameters}}};
        {notifyReq, #'NotifyRequest'{terminationID = Ids}} ->
            {notifyReply, #'NotifyReply'{terminationID = Ids}}
    end,
    print(Version, {transactionRequest, #'TransactionRequest'{transactionId = 1, actions = [Action]}}),
    {discard_ack, [#'ActionReply'{contextId = Context, commandReply = [Reply]}]}.

handle_connect(_, _) -> ok.
handle_disconnect(_, _, _) -> ok.
handle_unexpected_trans(_, _, _) -> ok.
handle_syntax_error(_, _, Error) -> io:format("FAULT ~w~n", [Error]), reply.
handle_message_error(_, _, Error) -> io:format("FAULT ~w~n", [Error]).
