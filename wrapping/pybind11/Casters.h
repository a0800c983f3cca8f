#ifndef brainwarp_Casters_h
#define brainwarp_Casters_h

#include <itkArray2D.h>
#include <itkCovariantVector.h>
#include <itkIndex.h>
#include <itkMatrix.h>
#include <itkOptimizerParameters.h>
#include <itkPoint.h>
#include <itkSmartPointer.h>
#include <pybind11/gil_safe_call_once.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

// ITK counts references in the object, so Python and C++ share ownership through any raw pointer.
PYBIND11_DECLARE_HOLDER_TYPE(T, itk::SmartPointer<T>, true)

// ITK's small value types cross by value: points and vectors as tuples, arrays and matrices as NumPy's.
namespace pybind11::detail
{
template <typename T>
struct holder_helper<itk::SmartPointer<T>>
{
  static const T * get(const itk::SmartPointer<T> & pointer) { return pointer.GetPointer(); }
};

template <typename TArray, typename TValue, unsigned int VLength>
struct itk_tuple_caster
{
  PYBIND11_TYPE_CASTER(TArray, const_name("tuple"));

  bool load(handle source, bool /*convert*/)
  {
    make_caster<std::array<TValue, VLength>> values;
    if (!values.load(source, true))
    {
      return false;
    }
    std::copy_n(cast_op<std::array<TValue, VLength> &>(values).begin(), VLength, &value[0]);
    return true;
  }

  static handle cast(const TArray & source, return_value_policy /*policy*/, handle /*parent*/)
  {
    tuple result(VLength);
    for (unsigned int d = 0; d < VLength; ++d)
    {
      result[d] = source[d];
    }
    return result.release();
  }
};

template <typename T, unsigned int N>
struct type_caster<itk::FixedArray<T, N>> : itk_tuple_caster<itk::FixedArray<T, N>, T, N>
{};
template <typename T, unsigned int N>
struct type_caster<itk::Point<T, N>> : itk_tuple_caster<itk::Point<T, N>, T, N>
{};
template <typename T, unsigned int N>
struct type_caster<itk::Vector<T, N>> : itk_tuple_caster<itk::Vector<T, N>, T, N>
{};
template <unsigned int N>
struct type_caster<itk::Size<N>> : itk_tuple_caster<itk::Size<N>, itk::SizeValueType, N>
{};
template <unsigned int N>
struct type_caster<itk::Index<N>> : itk_tuple_caster<itk::Index<N>, itk::IndexValueType, N>
{};

template <typename TArray, typename TValue>
struct itk_array_caster
{
  PYBIND11_TYPE_CASTER(TArray, const_name("numpy.ndarray"));

  bool load(handle source, bool /*convert*/)
  {
    const auto values = array_t < TValue, array::c_style | array::forcecast > ::ensure(source);
    if (!values || values.ndim() != 1)
    {
      return false;
    }
    value.SetSize(values.size());
    std::copy_n(values.data(), values.size(), value.data_block());
    return true;
  }

  static handle cast(const TArray & source, return_value_policy /*policy*/, handle /*parent*/)
  {
    PYBIND11_CONSTINIT static gil_safe_call_once_and_store<object> stored;
    const object & type =
      stored.call_once_and_store_result([] { return module_::import("brainwarp.itk._values").attr("Values"); })
        .get_stored();
    return array_t<TValue>(static_cast<ssize_t>(source.Size()), source.data_block()).attr("view")(type).release();
  }
};

template <typename T>
struct type_caster<itk::Array<T>> : itk_array_caster<itk::Array<T>, T>
{};
template <typename T>
struct type_caster<itk::OptimizerParameters<T>> : itk_array_caster<itk::OptimizerParameters<T>, T>
{};

template <unsigned int N>
struct type_caster<itk::Matrix<double, N, N>>
{
  using Matrix = itk::Matrix<double, N, N>;
  PYBIND11_TYPE_CASTER(Matrix, const_name("numpy.ndarray"));

  bool load(handle source, bool /*convert*/)
  {
    const auto values = array_t < double, array::c_style | array::forcecast > ::ensure(source);
    if (!values || values.ndim() != 2 || values.shape(0) != N || values.shape(1) != N)
    {
      return false;
    }
    value.GetVnlMatrix().copy_in(values.data());
    return true;
  }

  static handle cast(const Matrix & source, return_value_policy /*policy*/, handle /*parent*/)
  {
    return array_t<double>({ N, N }, source.GetVnlMatrix().data_block()).release();
  }
};
} // namespace pybind11::detail

#endif
