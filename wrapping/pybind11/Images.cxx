#include "Binding.h"

#include <itkImage.h>
#include <itkImageMaskSpatialObject.h>

namespace itk::brainwarp::python
{
namespace
{
/** Pixels that belong to a NumPy array, which they keep alive. */
template <typename TPixel>
class ArrayContainer : public ImportImageContainer<SizeValueType, TPixel>
{
public:
  using Self = ArrayContainer;
  using Pointer = SmartPointer<Self>;
  itkFactorylessNewMacro(Self);

  py::object owner;

protected:
  ~ArrayContainer() override
  {
    const py::gil_scoped_acquire gil;
    owner.release().dec_ref();
  }
};

/** An image always has its pixels, so that no filter can be handed a null buffer. */
template <typename TImage>
void Resize(TImage & image, const typename TImage::RegionType & region)
{
  if (image.GetReferenceCount() > 1 && image.GetBufferPointer() != nullptr)
  {
    throw py::value_error("This image is in use, so its region cannot change. Make a new image.");
  }
  const auto pixels = TImage::PixelContainer::New();
  pixels->Reserve(region.GetNumberOfPixels(), true);
  image.SetRegions(region);
  image.SetPixelContainer(pixels);
}

template <typename TPixel, typename TValue, unsigned int VDimension>
void BindImage(py::module_ & module, const std::string & pixelName)
{
  using ImageType = Image<TPixel, VDimension>;
  using Values = py::array_t<TValue, py::array::c_style>;
  static constexpr bool IsVector = !std::is_same_v<TPixel, TValue>;
  static constexpr unsigned int ArrayAxes = IsVector ? VDimension + 1 : VDimension;
  const auto inside = [](const ImageType & image, const Index<VDimension> & index) {
    if (!image.GetBufferedRegion().IsInside(index))
    {
      throw py::index_error("The index lies outside the image.");
    }
    return index;
  };

  Concrete<ImageType, ImageBase<VDimension>>(module, Named<VDimension>("Image", pixelName))
    .def("SetRegions", &Resize<ImageType>)
    .def("SetRegions",
         [](ImageType & self, const Size<VDimension> & size) { Resize(self, ImageRegion<VDimension>(size)); })
    .def(
      "Allocate", [](ImageType &, bool) {}, py::arg("initialize") = false)
    .def("FillBuffer", &ImageType::FillBuffer)
    .def("GetPixel",
         [=](const ImageType & self, const Index<VDimension> & index) { return self.GetPixel(inside(self, index)); })
    .def("SetPixel", [=](ImageType & self, const Index<VDimension> & index,
                         const TPixel & value) { self.SetPixel(inside(self, index), value); })
    .def_static("_from_array",
                [](Values values) {
                  RequireSize("axes", values.ndim(), ArrayAxes);
                  RequireSize("components", IsVector ? values.shape(VDimension) : VDimension, VDimension);
                  Size<VDimension> size;
                  std::reverse_copy(values.shape(), values.shape() + VDimension, size.begin());
                  const auto image = ImageType::New();
                  image->SetRegions(size);
                  const auto pixels = ArrayContainer<TPixel>::New();
                  pixels->SetImportPointer(reinterpret_cast<TPixel *>(values.mutable_data()),
                                           image->GetBufferedRegion().GetNumberOfPixels());
                  pixels->owner = values;
                  image->SetPixelContainer(pixels);
                  return image;
                })
    .def("_as_array", [](ImageType & self) {
      using Keeper = typename ImageType::PixelContainerPointer;
      const auto & size = self.GetBufferedRegion().GetSize();
      std::vector<py::ssize_t> shape(size.rbegin(), size.rend());
      shape.resize(ArrayAxes, VDimension);
      const py::capsule keeper(new Keeper(self.GetPixelContainer()),
                               [](void * pointer) { delete static_cast<Keeper *>(pointer); });
      return Values(shape, reinterpret_cast<TValue *>(self.GetBufferPointer()), keeper);
    });
}

template <unsigned int VDimension>
void Bind(py::module_ & module)
{
  using Region = ImageRegion<VDimension>;
  py::class_<Region>(module, Named<VDimension>("ImageRegion", "").c_str())
    .def(py::init<const Size<VDimension> &>())
    .def("GetSize", [](const Region & self) { return self.GetSize(); })
    .def("GetIndex", [](const Region & self) { return self.GetIndex(); })
    .def("GetNumberOfPixels", &Region::GetNumberOfPixels);

  using Base = ImageBase<VDimension>;
  using PointType = Point<double, VDimension>;
  Class<Base, Object>(module, Named<VDimension>("ImageBase", "").c_str())
    .def_static("GetImageDimension", [] { return VDimension; })
    .def("GetOrigin", &Base::GetOrigin)
    .def("SetOrigin", [](Base & self, const PointType & origin) { self.SetOrigin(origin); })
    .def("GetSpacing", &Base::GetSpacing)
    .def("SetSpacing",
         [](Base & self, const Vector<double, VDimension> & spacing) {
           if (!std::all_of(spacing.begin(), spacing.end(),
                            [](double length) { return length > 0 && std::isfinite(length); }))
           {
             throw py::value_error("The spacing must be positive.");
           }
           self.SetSpacing(spacing);
         })
    .BRAINWARP_PROPERTY(Base, Direction)
    .def("CopyInformation",
         [](Base & self, const Base & other) {
           self.SetOrigin(other.GetOrigin());
           self.SetSpacing(other.GetSpacing());
           self.SetDirection(other.GetDirection());
         })
    .def("GetLargestPossibleRegion", [](const Base & self) { return self.GetLargestPossibleRegion(); })
    .def("GetBufferedRegion", [](const Base & self) { return self.GetBufferedRegion(); })
    .def("TransformIndexToPhysicalPoint",
         [](const Base & self, const Index<VDimension> & index) {
           return self.template TransformIndexToPhysicalPoint<double>(index);
         })
    .def("TransformPhysicalPointToIndex",
         [](const Base & self, const PointType & point) { return self.TransformPhysicalPointToIndex(point); });

  BindImage<float, float, VDimension>(module, "F");
  BindImage<unsigned char, unsigned char, VDimension>(module, "UC");
  BindImage<Vector<double, VDimension>, double, VDimension>(module, Named<VDimension>("", "VD"));

  using Shape = SpatialObject<VDimension>;
  using Mask = ImageMaskSpatialObject<VDimension>;
  const Class<Shape, Object> base(module, Named<VDimension>("SpatialObject", "").c_str());
  Concrete<Mask, Shape>(module, Named<VDimension>("ImageMaskSpatialObject", ""))
    .def("SetImage", [](Mask & self, const typename Mask::ImageType & image) { self.SetImage(&image); })
    .def("Update", [](Mask & self) {
      if (self.GetImage()->GetBufferPointer() == nullptr)
      {
        throw py::value_error("The mask has no image.");
      }
      self.Update();
    });
}
} // namespace

void BindImages(py::module_ & module)
{
  Bind<2>(module);
  Bind<3>(module);
}
} // namespace itk::brainwarp::python
