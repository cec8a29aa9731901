cmake_minimum_required(VERSION 3.16)
project(product C)

find_package(temper ${WANTED} REQUIRED)

foreach(program consumer silent_consumer)
  add_executable(${program}_shared ${program}.c)
  target_link_libraries(${program}_shared temper::temper ${CMAKE_DL_LIBS})
  add_executable(${program}_static ${program}.c)
  target_link_libraries(${program}_static temper::static ${CMAKE_DL_LIBS})
endforeach()
