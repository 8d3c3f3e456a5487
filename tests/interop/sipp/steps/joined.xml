<!-- The 200 to a REFER that starts a communication or rejoins one. -->
<recv response="200">
  <action>
    <ereg search_in="hdr" header="Refer-Sub:" regexp="^ *false$" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Content-Type:" regexp="^ *application/vnd\.3gpp\.mcdata-info\+xml$" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Contact:" regexp="^ *.(sip:[-_[:alnum:]]+@127\.0\.0\.1:[0-9]+)[[:graph:]]*;isfocus" check_it="true" assign_to="_,focus"/>
    <ereg search_in="body" regexp="mcdata-calling-group-id[^/]*mcdataURI.(sip:[-_[:alnum:]]+@mcx\.example)" check_it="true" assign_to="_,group"/>
    <log message="group=[$group]"/>
    <log message="focus=[$focus]"/>
  </action>
</recv>
