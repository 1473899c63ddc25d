cmake_minimum_required(VERSION 3.18)
project(chromastream LANGUAGES CXX)

option(CHROMASTREAM_WERROR "Treat warnings as errors; off for users, whose compilers may be newer than ours" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)
find_package(nanobind CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS "gpu_worker/native/*.cpp")
nanobind_add_module(_native NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
target_compile_options(_native PRIVATE -Wall -Wextra $<$<BOOL:${CHROMASTREAM_WERROR}>:-Werror>)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  # pyarrow's own wheels need these too, so no machine is lost.
  target_compile_options(_native PRIVATE -msse4.2 -mpopcnt)
endif()
target_link_libraries(_native PRIVATE Threads::Threads)
install(TARGETS _native LIBRARY DESTINATION gpu_worker)
