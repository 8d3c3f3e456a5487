<?xml version="1.0" encoding="UTF-8"?>
<!-- Logs on, sends standalone short data to an ad hoc group of bob, and logs off.
     SIPp ignores what precedes /// in a Call-ID, so one scenario can have two of them. -->
<scenario name="caller">
  <send><![CDATA[
    REGISTER sip:mcx.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mcx.example>;tag=register
    To: <sip:[user]@mcx.example>
    Call-ID: register///[call_id]
    CSeq: 1 REGISTER
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata"
    Expires: 600
    Content-Type: application/vnd.3gpp.mcdata-info+xml
    Content-Length: [len]

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <mcdata-access-token type="Normal"><mcdataString>[token]</mcdataString></mcdata-access-token>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:00000000-0000-4000-8000-0000000[local_port]</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
  ]]></send>
  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="^ *.sip:[a-z]+@127\.0\.0\.1:[0-9]+;transport=(UDP|TCP).;expires=600$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Via:" regexp=";rport=[0-9]+" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Expires:" regexp="[0-9]+" check_it="true" assign_to="expires"/>
      <log message="expires=[$expires]"/>
    </action>
  </recv>

  <send><![CDATA[
    INVITE sip:mcdata@mcx.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mcx.example>;tag=call
    To: <sip:mcdata@mcx.example>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcdata.sds
    Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
    Supported: timer
    Session-Expires: 1800
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=message 9 TCP/MSRP *
    a=sendonly
    a=path:[msrp_path]
    a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload
    a=setup:actpass

    --part
    Content-Type: application/vnd.3gpp.mcdata-info+xml

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <request-type>adhoc-group-sds-session</request-type>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:00000000-0000-4000-8000-0000000[local_port]</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
    --part
    Content-Type: application/resource-lists+xml
    Content-Disposition: recipient-list

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
    <list><entry uri="sip:bob@mcx.example"/></list>
    </resource-lists>
    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *multipart/mixed; *boundary=" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="Content-Type: application/sdp[[:space:]]+v=0" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="c=IN IP4 127\.0\.0\.1" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=message [1-9][0-9]* TCP/MSRP \*" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=accept-types:application/vnd\.3gpp\.mcdata-signalling" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=recvonly" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=setup:passive" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=path:(msrp://127\.0\.0\.1:[0-9]+/[[:graph:]]+;tcp)" check_it="true" assign_to="_,path"/>
      <ereg search_in="body" regexp="Content-Type: application/vnd\.3gpp\.mcdata-info\+xml" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="mcdata-calling-group-id[^/]*mcdataURI.(sip:[-_[:alnum:]]+@mcx\.example)" check_it="true" assign_to="_,group"/>
      <ereg search_in="hdr" header="Contact:" regexp="^ *.(sip:[^;]+)[[:graph:]]*;isfocus" check_it="true" assign_to="_,focus"/>
      <ereg search_in="hdr" header="Contact:" regexp=";\+g\.3gpp\.mcdata\.sds" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Require:" regexp="timer" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Session-Expires:" regexp="^ *1800;refresher=ua[cs]$" check_it="true" assign_to="_"/>
      <log message="group=[$group]"/>
      <log message="focus=[$focus]"/>
      <log message="path=[$path]"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mcx.example>;tag=call
    To: <sip:mcdata@mcx.example>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <!-- The test does the MSRP, and then echoes this command. -->
  <sendCmd><![CDATA[
    Call-ID: [call_id]
  ]]></sendCmd>
  <recvCmd/>

  <send><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mcx.example>;tag=call
    To: <sip:mcdata@mcx.example>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Reason: SIP;cause=200;text="transmission succeeded"
    Content-Length: 0

  ]]></send>
  <recv response="200"/>

  <send><![CDATA[
    REGISTER sip:mcx.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mcx.example>;tag=register
    To: <sip:[user]@mcx.example>
    Call-ID: register///[call_id]
    CSeq: 2 REGISTER
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>
    Expires: 0
    Content-Length: 0

  ]]></send>
  <recv response="200">
    <action>
      <ereg search_in="msg" regexp="Contact:" check_it_inverse="true" assign_to="_"/>
    </action>
  </recv>
</scenario>
